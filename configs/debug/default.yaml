# @package _global_
# Goes through every step on a little of the data, to show that the keys and files are right.
defaults:
  - override /logger: csv

per_class: 100
trainer:
  max_epochs: 1
  limit_train_batches: 2
  limit_val_batches: 1
  num_workers: 0

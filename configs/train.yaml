# The groups that `lulcnet train` composes. Every other key comes from the command line or config=.
defaults:
  - _self_
  - model: forest
  - trainer: default
  - logger: wandb
  - network: null
  - loss: null
  - optimizer: null
  - lr_scheduler: null
  - augmentation: null
  - callbacks: null
  - datamodule: null
  - dataset: null

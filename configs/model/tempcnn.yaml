kind: tempcnn
filters: [32, 32]
kernel: 3
hidden: [128]
dropout: 0.2
loss: [cross_entropy]
learning_rate: 0.005
weight_decay: 0.01
batch_size: 64
balance: 0.0
jitter: 0.05

kind: mlp
hidden: [128, 128]
dropout: 0.1
loss: [cross_entropy]
learning_rate: 0.005
weight_decay: 0.01
batch_size: 256
balance: 0.5
jitter: 0.05

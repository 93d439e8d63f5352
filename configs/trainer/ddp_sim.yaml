# Two processes on the CPU, to try DDP without a GPU.
defaults:
  - default
  - _self_
accelerator: cpu
devices: 2
strategy: ddp

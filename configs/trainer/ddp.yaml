# Every GPU of this machine.
defaults:
  - default
  - _self_
accelerator: gpu
devices: auto
strategy: ddp

kind: wandb
mode: offline
project: lulcnet
entity: null
name: null
group: null
tags: []

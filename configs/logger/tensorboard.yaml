kind: tensorboard
save_dir: null

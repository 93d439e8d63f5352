_target_: segmentation_models_pytorch.losses.LovaszLoss
mode: multiclass

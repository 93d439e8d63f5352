_target_: kornia.augmentation.RandomGaussianBlur
kernel_size: [3, 3]
sigma: [0.1, 1.0]
p: 0.3

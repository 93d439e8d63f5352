"""Where a run is logged: Weights & Biases, TensorBoard, or any logger of Lightning's."""

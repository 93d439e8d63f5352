# lr and weight_decay come from model.learning_rate and model.weight_decay, unless they are given here.
_target_: torch.optim.AdamW

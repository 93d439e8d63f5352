# max_lr and total_steps are filled in.
_target_: torch.optim.lr_scheduler.OneCycleLR
pct_start: 0.1

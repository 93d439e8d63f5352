# `lulcnet infer` has no groups of its own. Those in --config-dir are added to this list.
defaults:
  - _self_

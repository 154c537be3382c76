"""The forecasters that a regional model is compared with: Lee-Carter, its relatives and the baselines."""

"""The long-horizon problem, which gives the reference trajectory, the lower bound and estimates of cost."""

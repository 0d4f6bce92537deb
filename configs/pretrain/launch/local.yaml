# @package _global_
# fairseq starts one process for each of distributed_training.distributed_world_size GPUs.
distributed_training:
  distributed_no_spawn: false

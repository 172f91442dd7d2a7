policy_lib = static_library('policy',
  'adaptive.c', 'coalesce.c', 'density.c', 'ghosts.c', 'gmm.c', 'gmm_kernel.c', 'history.c', 'models.c',
  'policy.c', 'references.c', 'reuse.c', 'scorer.c', 'streams.c',
  'placement.c', 'placement/choice.c', 'placement/chunk_set.c', 'placement/chunks.c',
  'placement/clusters.c', 'placement/counts.c', 'placement/kmeans.c', 'placement/plan.c',
  'placement/rank.c', 'placement/saved.c',
  'placement/critical.c', 'placement/forecast.c', 'placement/neighbours.c',
  'lstm/kernel_avx2.c', 'lstm/kernel_portable.c', 'lstm/network.c', 'lstm/trainer.c',
  gnu_symbol_visibility: 'hidden',
  dependencies: [base_dep, libm])
policy_dep = declare_dependency(link_with: policy_lib, dependencies: [base_dep, libm])

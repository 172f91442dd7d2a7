policy_lib = static_library('policy',
  'gmm.c', 'gmm_kernel.c', 'policy.c', 'references.c', 'reuse.c', 'scorer.c',
  gnu_symbol_visibility: 'hidden',
  dependencies: [base_dep, libm])
policy_dep = declare_dependency(link_with: policy_lib, dependencies: [base_dep, libm])

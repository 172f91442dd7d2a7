cmocka_tests += [
  {'name': 'policy', 'sources': files('policy.c'), 'deps': [policy_dep]},
  {'name': 'policy_gmm', 'sources': files('gmm.c'), 'deps': [policy_dep]},
]

cmocka_tests += [
  {'name': 'policy', 'sources': files('policy.c'), 'deps': [cache_dep]},
  {'name': 'policy_gmm', 'sources': files('gmm.c'), 'deps': [policy_dep],
   'suite': ['unit', 'portable']},
]

executable('gmm-steps', 'gmm_steps.c', dependencies: policy_dep)
python_tests += {'name': 'policy_sklearn', 'script': files('test_sklearn.py')}

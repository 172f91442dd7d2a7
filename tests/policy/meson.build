cmocka_tests += [
  {'name': 'policy', 'sources': files('policy.c'), 'deps': [cache_dep]},
  {'name': 'policy_gmm', 'sources': files('gmm.c'), 'deps': [policy_dep],
   'suite': ['unit', 'portable']},
  {'name': 'policy_lstm', 'sources': files('lstm.c'), 'deps': [policy_dep],
   'suite': ['unit', 'portable']},
  {'name': 'policy_placement', 'sources': files('placement.c', 'tiers.c'), 'deps': [policy_dep]},
  {'name': 'policy_forecast', 'sources': files('forecast.c', 'tiers.c'), 'deps': [policy_dep]},
]

executable('gmm-steps', 'gmm_steps.c', dependencies: policy_dep)
executable('lstm-steps', 'lstm_steps.c', dependencies: [policy_dep, dependency('dl')])
python_tests += {'name': 'policy_sklearn', 'script': files('test_sklearn.py')}

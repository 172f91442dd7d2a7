cmocka_tests += [
  {'name': 'bench_trace', 'sources': files('trace.c'), 'deps': [bench_dep]},
  {'name': 'bench_workloads', 'sources': files('workloads.c'), 'deps': [bench_dep]},
  {'name': 'bench_page_lru', 'sources': files('page_lru.c'), 'deps': [bench_dep],
   'suite': ['unit', 'threads']},
]
cmocka_tests += {'name': 'bench_harness', 'sources': files('harness.c'),
                 'deps': [bench_dep, client_dep]}
python_tests += {'name': 'bench_command', 'script': files('command.py'), 'suite': 'mount'}
python_tests += {'name': 'bench_sim', 'script': files('test_sim.py')}
python_tests += {'name': 'bench_sim_tiers', 'script': files('test_sim_tiers.py')}

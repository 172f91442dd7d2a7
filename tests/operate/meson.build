cmocka_tests += {'name': 'operate_latency', 'sources': files('latency.c'), 'deps': [base_dep, libm]}
python_tests += {'name': 'operate_stats', 'script': files('test_stats.py'), 'suite': 'mount'}
cmocka_tests += {'name': 'operate_grow_cuts', 'sources': files('grow.c'), 'deps': [fs_rig_dep]}
python_tests += {'name': 'operate_grow', 'script': files('test_grow.py'), 'suite': 'mount'}

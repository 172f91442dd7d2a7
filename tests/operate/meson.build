cmocka_tests += {'name': 'operate_latency', 'sources': files('latency.c'), 'deps': [base_dep, libm]}
python_tests += {'name': 'operate_stats', 'script': files('test_stats.py'), 'suite': 'mount'}

cmocka_tests += {'name': 'daemon_options', 'sources': files('options.c'), 'deps': [daemon_dep]}

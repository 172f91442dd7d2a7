cmocka_tests += {'name': 'base', 'sources': files('base.c'), 'deps': [base_dep],
                 'suite': ['unit', 'portable']}

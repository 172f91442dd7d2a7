python_tests += {'name': 'service', 'script': files('test_service.py'), 'suite': 'mount'}

python_tests += {'name': 'package', 'script': files('test_package.py'),
                 'suite': ['mount', 'on_request'], 'timeout': 600}
python_tests += {'name': 'manual', 'script': files('test_manual.py')}

shared_module('list_flags', 'list_flags.c', name_prefix: '', override_options: 'b_sanitize=none')

python_tests += {'name': 'service', 'script': files('test_service.py'), 'suite': 'mount'}

python_tests += {'name': 'package', 'script': files('test_package.py'),
                 'suite': ['mount', 'on_request']}

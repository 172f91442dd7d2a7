python_tests += {'name': 'service', 'script': files('test_service.py'), 'suite': 'mount'}

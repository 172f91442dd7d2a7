python_tests += {'name': 'arm64', 'script': files('test_arm64.py'), 'suite': 'on_request'}

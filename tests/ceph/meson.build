if have_ceph
  test('ceph', files('../../scripts/ceph-cluster'),
    args: [python.full_path(), files('test_ceph.py'), '--verbose'],
    suite: ['mount', 'on_request'], env: test_env, timeout: 300)
endif

extends: svix
description: Clerk user and session events
evidence: sdk
sample:
  body: '{"object":"event","type":"user.created","timestamp":$unix000,"data":{"id":"user_$id","object":"user"}}'

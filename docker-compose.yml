# Five sensors and the observer. The dashboard is at http://localhost:8000 and the sensors are on 8001 to 8005.
#
#   docker-compose up                            examples/five-sensors.yaml
#   ANNEALNET_EXAMPLE=paper docker-compose up    examples/paper.yaml, with the paper's own method
#
# There is no token, so ports are published on 127.0.0.1 only. For your own network: annealnet deploy compose FILE.
# Written by `python -m coordinator.deploy.demo`, as is examples/compose/.
x-container: &container
  build: .
  init: true
  read_only: true
  cap_drop: [ALL]
  logging:
    driver: json-file
    options:
      max-size: "10m"
      max-file: "3"
  healthcheck:
    test: [CMD, python, -S, -c, 'from http.client import HTTPConnection as C; c = C(''127.0.0.1'', 8000); c.request(''GET'', ''/healthz''); assert c.getresponse().status == 200']
    interval: "10s"
    timeout: "10s"
    start_period: "60s"
  security_opt: ['no-new-privileges:true']
services:
  observer:
    <<: *container
    command:
      - observe
      - topology.json
      - --db
      - /var/lib/annealnet/recording.db
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/observer', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
      - {type: volume, source: recordings, target: /var/lib/annealnet}
  s1:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=s1
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8001:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/s1', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  s2:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=s2
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8002:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/s2', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  s3:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=s3
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8003:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/s3', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  s4:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=s4
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8004:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/s4', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  s5:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=s5
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    ports:
      - "127.0.0.1:8005:8000"
    volumes:
      - {type: bind, source: './examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}/s5', target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
volumes:
  recordings: {}

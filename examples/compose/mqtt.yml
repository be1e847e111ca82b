# Four sensors, the observer and an MQTT broker. The dashboard is at http://localhost:8000.
#
#   docker compose -f examples/compose/mqtt.yml up
#   mosquitto_sub -t 'annealnet/fixes/#'
#   for room in hall kitchen study garage; do mosquitto_pub -t annealnet/readings/$room -m '{"ranges": {"tag": 5}}'; done
#
# Neither the agents nor the broker ask for a password, so ports are published on 127.0.0.1 only.
# Written by `python -m coordinator.deploy.demo`.
x-container: &container
  build: ../..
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
      - {type: bind, source: ./mqtt/observer, target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
      - {type: volume, source: recordings, target: /var/lib/annealnet}
  hall:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=hall
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    environment: {ANNEALNET_MQTT_FILE: /etc/annealnet/_outside/mqtt}
    ports:
      - "127.0.0.1:8001:8000"
    volumes:
      - {type: bind, source: ./mqtt/hall, target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  kitchen:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=kitchen
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    environment: {ANNEALNET_MQTT_FILE: /etc/annealnet/_outside/mqtt}
    ports:
      - "127.0.0.1:8002:8000"
    volumes:
      - {type: bind, source: ./mqtt/kitchen, target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  study:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=study
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    environment: {ANNEALNET_MQTT_FILE: /etc/annealnet/_outside/mqtt}
    ports:
      - "127.0.0.1:8003:8000"
    volumes:
      - {type: bind, source: ./mqtt/study, target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  garage:
    <<: *container
    command:
      - serve
      - topology.json
      - --id=garage
      - --host
      - '::'
      - --port
      - "8000"
      - --no-auth
    environment: {ANNEALNET_MQTT_FILE: /etc/annealnet/_outside/mqtt}
    ports:
      - "127.0.0.1:8004:8000"
    volumes:
      - {type: bind, source: ./mqtt/garage, target: /etc/annealnet, read_only: true}
      - {type: tmpfs, target: /tmp}
  broker:
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /mosquitto-no-auth.conf]
    ports:
      - "127.0.0.1:1883:1883"
volumes:
  recordings: {}

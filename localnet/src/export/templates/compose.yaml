name: "{{name}}"

x-container: &container
  image: "{{image}}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Root, as the keys in homes/ belong to whoever exported them.
x-seed: &seed
  <<: *container
  user: "0:0"
  cap_add: [CHOWN, DAC_OVERRIDE]
  network_mode: none
  entrypoint: [sh, /etc/sheaf/seed.sh]
  command: [/keys, /keys/guardian/safety.dat, --consume]

x-node: &node
  <<: *container
  user: "10001:10001"
  entrypoint: [sheaf]
  command: [run, --home, /var/lib/sheaf/home]
  restart: unless-stopped
  stop_grace_period: 30s
  ulimits: { nofile: 65536, core: 0 }
  logging: { driver: local }
  healthcheck:
    test: [CMD, curl, --fail, --silent, "http://127.0.0.1:{{api_port}}/readyz"]
    interval: 5s
    timeout: 3s
    retries: 6
    start_period: 60s

services:
{{services}}

volumes:
{{volumes}}

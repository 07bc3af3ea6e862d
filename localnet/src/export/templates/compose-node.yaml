  {{node}}-seed:
    <<: *seed
    volumes: ["{{node}}:/var/lib/sheaf", "./config:/etc/sheaf:ro,z", "./homes/{{node}}:/keys:z"]
  {{node}}:
    <<: *node
    depends_on:
      {{node}}-seed: { condition: service_completed_successfully }
    volumes: ["{{node}}:/var/lib/sheaf", "./config:/etc/sheaf:ro,z"]
    ports: ["127.0.0.1:{{published_port}}:{{api_port}}"]


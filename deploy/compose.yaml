# One hookweir and one NATS. README.md says what .env must hold.
name: hookweir

services:
  hookweir:
    build: { context: .., dockerfile: deploy/Dockerfile }
    env_file: .env
    ports:
      - "8080:8080"
      - "127.0.0.1:8081:8081"
    volumes:
      # The folder, because a mounted file would miss an editor's rename and never reload.
      - ./config:/etc/hookweir:ro
      - hookweir:/var/lib/hookweir
    # For the order of stopping: NATS goes last, and so takes the backlog.
    depends_on: [nats]
    stop_grace_period: 45s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  nats:
    image: nats:2.12-alpine
    command: [nats-server, --config, /etc/nats/nats.conf]
    environment:
      # NATS parses the value as config, so without the inner quotes a token that reads as a number is an error.
      NATS_TOKEN: '"${NATS_TOKEN:?set it in .env}"'
    ports:
      - "127.0.0.1:4222:4222"
    volumes:
      - ./nats.conf:/etc/nats/nats.conf:ro
      - nats:/data
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 10s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  hookweir:
  nats:

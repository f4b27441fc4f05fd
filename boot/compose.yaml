# Runs FreshFrame at boot. docs/boot.md tells how to start it.
services:
  freshframe:
    build:
      context: ..
      args: {PINS: run}
    command: [run, /cameras, --host, 0.0.0.0]
    # The owner of the three folders.
    user: "${FRESHFRAME_USER:?set it in .env, as docs/boot.md shows}"
    environment:
      FRESHFRAME_DASHBOARD_TOKEN: "${FRESHFRAME_DASHBOARD_TOKEN:?set it in .env, as docs/boot.md shows}"
      FRESHFRAME_HISTORY_DIR: /history
      FRESHFRAME_CACHE_DIR: /models
    ports: ["8750:8750"]
    # A folder, and no single file: a mounted file does not follow a save by rename.
    volumes: ["./cameras:/cameras", "./history:/history", "./models:/models"]
    restart: unless-stopped
    init: true
    stop_grace_period: 30s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local # which rotates

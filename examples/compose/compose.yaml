# windwatch behind Mosquitto, with PostgreSQL. Put TOKEN, MQTT_PASSWORD and DB_PASSWORD in a file `.env` beside
# this one, using letters and digits only, as two of them go into URLs. Then: docker compose up --build
services:
  windwatch:
    build: ../..
    restart: unless-stopped
    environment:
      WINDWATCH_TOKEN: ${TOKEN:?set TOKEN in .env}
      WINDWATCH_BROKER: mqtt://wind:${MQTT_PASSWORD:?set MQTT_PASSWORD in .env}@mosquitto:1883
      WINDWATCH_DB: postgresql://windwatch:${DB_PASSWORD:?set DB_PASSWORD in .env}@postgres/windwatch
    ports: ["8000:8000"]
    volumes: ["../ptc42:/plans:ro"] # put your own folder of plans here
    stop_grace_period: 30s
    depends_on:
      mosquitto: { condition: service_started }
      postgres: { condition: service_healthy }

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD}
    command:
      - sh
      - -c
      - >-
        rm -f /mosquitto/data/passwords &&
        mosquitto_passwd -b -c /mosquitto/data/passwords wind "$$MQTT_PASSWORD" &&
        chown mosquitto /mosquitto/data/passwords &&
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["1883:1883"]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: windwatch
      POSTGRES_PASSWORD: ${DB_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, windwatch]
      interval: 5s
      retries: 12

volumes:
  mosquitto:
  postgres:

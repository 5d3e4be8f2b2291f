# Needs ASAEM_API_KEY and POSTGRES_PASSWORD, in the environment or in .env: see docs/operations.md.
x-asaem: &asaem
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["kernels:/cache"]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-settings: &settings
  ASAEM_DATABASE_URL: postgresql://asaem@postgres:5432/asaem
  ASAEM_BROKER_URL: redis://redis:6379/0
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}

services:
  api:
    <<: *asaem
    command: ["serve", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *settings
      ASAEM_API_KEY: ${ASAEM_API_KEY:?set ASAEM_API_KEY to at least 20 random characters}
    ports: ["8000:8000"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  # docker compose up --scale worker=4
  worker:
    <<: *asaem
    command: ["worker", "--concurrency", "2"]
    environment: *settings
    stop_grace_period: 30s
    healthcheck:
      test: ["CMD", "asaem", "worker", "--check"]
      interval: 30s
      timeout: 20s
      start_period: 60s

  redis:
    image: redis:7-alpine
    user: redis
    restart: unless-stopped
    # It only delivers; the database holds the queue, so Redis needs no volume.
    command: ["redis-server", "--save", "", "--appendonly", "no"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  postgres:
    image: postgres:16
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: asaem
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "asaem"]
      interval: 5s

volumes:
  database:
  kernels:

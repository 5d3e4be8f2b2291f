FROM python:3.12-slim

COPY . /source
ARG EXTRAS=""
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source${EXTRAS}" \
    && rm -r /source \
    && useradd --uid 10001 --create-home asaem \
    && install --directory --owner asaem /data /cache

USER asaem
WORKDIR /data
ENV ASAEM_DATA_DIR=/data ASAEM_CACHE_DIR=/cache
# The cache files code under its processor's name and features. On another, the first start compiles its own beside it.
RUN asaem warm-up
EXPOSE 8000
ENTRYPOINT ["asaem"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]

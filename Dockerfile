# Any Debian-based image with Go 1.26 or later will do.
ARG BUILDER=docker.io/library/golang:1.26-bookworm

FROM ${BUILDER} AS modules
RUN command -v setcap || { apt-get update && apt-get install -y --no-install-recommends libcap2-bin; }
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download

FROM modules AS build
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/dialtree . \
 && setcap cap_net_bind_service=+ep /out/dialtree \
 && mkdir /out/state

FROM scratch
COPY --from=build /out/dialtree /dialtree
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/state /var/lib/dialtree
COPY deploy/Corefile /etc/dialtree/
COPY zones /etc/dialtree/zones
USER 65532:65532
WORKDIR /etc/dialtree
VOLUME /var/lib/dialtree
EXPOSE 53/udp 53/tcp 715/udp 713/tcp
ENTRYPOINT ["/dialtree"]
CMD ["-conf", "/etc/dialtree/Corefile"]

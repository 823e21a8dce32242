# docs/deployment.md says how to run the image.

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /xrsbc ./cmd/xrsbc && mkdir /data
RUN packaging/documents /documents

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /xrsbc /usr/bin/xrsbc
COPY --from=build /documents /usr/share/doc/xrsbc
COPY --from=build --chown=nonroot:nonroot /data /var/lib/xrsbc
COPY packaging/xrsbc.yaml /etc/xrsbc/
ENV XRSBC_DATA_DIR=/var/lib/xrsbc XRSBC_BPFFS=/run/xrsbc/bpf
VOLUME /var/lib/xrsbc
ENTRYPOINT ["/usr/bin/xrsbc"]
CMD ["serve", "--config", "/etc/xrsbc/xrsbc.yaml"]

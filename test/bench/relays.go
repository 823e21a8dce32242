//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

const ngPort, sipPort, httpPort, redisPort = 2223, 5060, 8080, 6379

// Each socket of a call counts against the relay's limit on open files, and so do its own files.
const socketsACall, spareDescriptors = 4, 256

// A relay is the program under test.
type relay struct {
	*process
	isXRSBC bool
}

type relayStarter func(*trial) *relay

// startRTPEngine spares it the costs that an operator could: logging each call, and keeping ended ones.
func startRTPEngine(t *trial) *relay {
	return &relay{process: t.serve(t.relay, "udp", ngPort, "rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--delete-delay=0", "--port-min=10000", "--port-max=29999", fmt.Sprint("--num-threads=", t.rtpengineThreads),
		fmt.Sprint("--interface=", relayIP), fmt.Sprintf("--listen-ng=%s:%d", relayIP, ngPort))}
}

// ngConfig has xrsbc make every block itself, although the phones send their own.
var ngConfig = fmt.Sprintf(`
sip: {listen: []}
ng: {listen: "%s:%d", sources: [%s]}
policies: {default: {inject: always}}
`, relayIP, ngPort, loadIP)

func xrsbcRelay(forwarder string) relayStarter {
	return func(t *trial) *relay { return startXRSBC(t, forwarder, ngConfig) }
}

func startXRSBC(t *trial, forwarder, config string) *relay {
	t.startRedis()
	p := t.startNode(t.relay, "xrsbc", forwarder, config)
	t.awaitReady()
	return &relay{p, true}
}

func (t *trial) startRedis() {
	t.serve(t.elsewhere(), "tcp", redisPort, "redis-server", "--bind", loadIP.String(), "--port", strconv.Itoa(redisPort),
		"--protected-mode", "no", "--save", "", "--loglevel", "warning")
}

// startNode gives xrsbc no BPF file system to pin in, so that nothing of it can outlive the process.
func (t *trial) startNode(h *host, name, forwarder, config string) *process {
	t.write(name+".yaml", config+fmt.Sprintf(`
node: %[1]s
data_dir: %[1]s
media: {address: %s, forwarder: %s, bpffs: .}
redis: {url: "redis://%s:%d"}
http: {listen: "127.0.0.1:%d"}
`, name, relayIP, forwarder, loadIP, redisPort, httpPort))
	return t.serve(h, "tcp", httpPort, t.binary, "serve", "--config", name+".yaml")
}

func (t *trial) awaitReady() {
	await(t.ctx, func() error { return attempt(func() { t.relay.get(t.ctx, "/readyz") }) })
}

func (h *host) get(ctx context.Context, path string) string {
	client := http.Client{Transport: &http.Transport{DialContext: h.dial, DisableKeepAlives: true, DisableCompression: true}}
	response, err := client.Do(must(http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://127.0.0.1:%d%s", httpPort, path), nil)))
	check(err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		failf("%s: %s", path, response.Status)
	}
	return string(must(io.ReadAll(response.Body)))
}

// metric reads a metric without labels. One that is absent is an error, so that it cannot pass for zero.
func (t *trial) metric(name string) (value float64) {
	_, rest, _ := strings.Cut(t.relay.get(t.ctx, "/metrics"), "\n"+name+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		failf("xrsbc has no metric %s", name)
	}
	return value
}

// awaitRecords waits until xrsbc has published a record for each call.
func (t *trial) awaitRecords(r *relay, calls int) {
	if !r.isXRSBC {
		return
	}
	await(t.ctx, func() error {
		if published := t.metric("xrsbc_records_published_total"); int(published) != calls {
			return fmt.Errorf("%v records were published for %d calls", published, calls)
		}
		return nil
	})
}

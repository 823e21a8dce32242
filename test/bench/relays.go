//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

const ngPort, sipPort, httpPort, redisPort = 2223, 5060, 8080, 6379

// A relay is the program under test.
type relay struct {
	*process
	// metric is nil unless it is xrsbc.
	metric func(ctx context.Context, name string) (float64, error)
}

type relayStarter func(context.Context, *trial) (*relay, error)

// startRTPEngine spares it the costs that an operator could: logging each call, and keeping ended ones.
func startRTPEngine(ctx context.Context, t *trial) (*relay, error) {
	p, err := t.serve(ctx, t.relay, "udp", ngPort, "rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--delete-delay=0", "--port-min=10000", "--port-max=29999", fmt.Sprint("--num-threads=", t.rtpengineThreads),
		fmt.Sprint("--interface=", relayIP), fmt.Sprintf("--listen-ng=%s:%d", relayIP, ngPort))
	return &relay{process: p}, err
}

// xrsbcRelay has xrsbc make every block itself, although the phones send their own.
func xrsbcRelay(forwarder string) relayStarter {
	return func(ctx context.Context, t *trial) (*relay, error) {
		return startXRSBC(ctx, t, forwarder, fmt.Sprintf(`
sip: {listen: []}
ng: {listen: "%s:%d", sources: [%s]}
policies: {default: {inject: always}}
`, relayIP, ngPort, loadIP))
	}
}

// startXRSBC gives it a Redis on the load's CPU, as that is another machine's work.
// With no BPF file system to pin in, nothing of it can outlive the process.
func startXRSBC(ctx context.Context, t *trial, forwarder, config string) (*relay, error) {
	_, err := t.serve(ctx, t.load, "tcp", redisPort, "redis-server", "--bind", loadIP.String(), "--port", strconv.Itoa(redisPort),
		"--protected-mode", "no", "--save", "", "--loglevel", "warning")
	if err != nil {
		return nil, err
	}
	config += fmt.Sprintf(`
data_dir: data
media: {address: %s, forwarder: %s, bpffs: .}
redis: {url: "redis://%s:%d"}
http: {listen: "127.0.0.1:%d"}
`, relayIP, forwarder, loadIP, redisPort, httpPort)
	if err := t.write("xrsbc.yaml", config); err != nil {
		return nil, err
	}
	p, err := t.serve(ctx, t.relay, "tcp", httpPort, t.binary, "serve", "--config", "xrsbc.yaml")
	if err != nil {
		return nil, err
	}
	return &relay{p, t.metric}, await(ctx, func() error {
		_, err := t.get(ctx, "/readyz")
		return err
	})
}

func (t *trial) get(ctx context.Context, path string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://127.0.0.1:%d%s", httpPort, path), nil)
	if err != nil {
		return "", err
	}
	client := http.Client{Transport: &http.Transport{DialContext: t.relay.dial, DisableKeepAlives: true, DisableCompression: true}}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", errors.New(path + ": " + response.Status)
	}
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

// metric reads a metric without labels. One that is absent is an error, so that it cannot pass for zero.
func (t *trial) metric(ctx context.Context, name string) (value float64, err error) {
	page, err := t.get(ctx, "/metrics")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(page, "\n"+name+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		return 0, finalError{fmt.Errorf("xrsbc has no metric %s", name)}
	}
	return value, nil
}

// awaitRecords waits until xrsbc has published a record for each call.
func (r *relay) awaitRecords(ctx context.Context, calls int) error {
	if r.metric == nil {
		return nil
	}
	return await(ctx, func() error {
		published, err := r.metric(ctx, "xrsbc_records_published_total")
		if err == nil && int(published) != calls {
			err = fmt.Errorf("%v records were published for %d calls", published, calls)
		}
		return err
	})
}

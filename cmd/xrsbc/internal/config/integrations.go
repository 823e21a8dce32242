package config

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/hep"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/vq"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/sip"
)

// Integrations says what is exchanged with the operator's other tools.
type Integrations struct {
	// HEP and Publisher are each off unless their collector is valid.
	HEP       hep.Config
	Publisher vq.PublisherConfig
	// Inbox is nil unless phones' reports are taken.
	Inbox *vq.InboxConfig
	// Thresholds has an entry for each trunk that sets any.
	Thresholds map[string]threshold.Limits
	// Traces says which calls' SIP and RTCP are stored.
	Traces trace.Keep
}

type hepSection struct {
	Collector hepAddress `key:"collector"`
	CaptureID int        `key:"capture_id" min:"0"`
	Key       secret     `key:"key"`
}

type vqSection struct {
	Collector collectorURI  `key:"collector"`
	Receive   bool          `key:"receive"`
	Wait      time.Duration `key:"wait" min:"0" max:"1m"`
}

// thresholds converts to threshold.Limits, so it has the same fields.
type thresholds struct {
	MOS         float64       `key:"mos" min:"1" max:"4.5"`
	LossPercent float64       `key:"loss_percent" min:"0.01" max:"99"`
	RTT         time.Duration `key:"rtt" min:"1ms"`
	Silence     time.Duration `key:"one_way_audio" min:"1s"`
}

func (l *loader) buildIntegrations(f *file, signalling sip.Config) Integrations {
	cfg := Integrations{
		HEP:        hep.Config{Collector: netip.AddrPort(f.HEP.Collector), CaptureID: uint32(f.HEP.CaptureID), Key: string(f.HEP.Key)},
		Publisher:  vq.PublisherConfig{User: f.VQ.Collector.user, Collector: f.VQ.Collector.addr, T1: f.SIP.Timers.T1},
		Thresholds: map[string]threshold.Limits{},
		Traces:     f.Trace.Keep,
	}
	switch {
	case !f.VQ.Receive:
	case len(signalling.Listen) == 0:
		l.warn("vq.receive", "ignored, because reports come over SIP and sip.listen is empty")
	default:
		cfg.Inbox = &vq.InboxConfig{Wait: f.VQ.Wait}
	}
	for name, t := range f.Trunks {
		if t.Thresholds != (thresholds{}) {
			cfg.Thresholds[name] = threshold.Limits(t.Thresholds)
		}
	}
	return cfg
}

// parseCollector reads IP or IP:PORT, with or without udp://. "" turns a collector off.
func parseCollector(text string, usual uint16) (netip.AddrPort, bool) {
	if text == "" {
		return netip.AddrPort{}, true
	}
	transport, rest, transportOK := cutTransport(text)
	addr, ok := parseAddrPort(rest, usual)
	return addr, ok && transportOK && transport == sip.UDP && addr.Port() != 0 && !addr.Addr().IsUnspecified()
}

// hepAddress is where Homer listens.
type hepAddress netip.AddrPort

func (a *hepAddress) UnmarshalText(text []byte) error {
	addr, ok := parseCollector(string(text), 9060)
	if !ok {
		return errors.New("not a collector's UDP address; write IP or IP:PORT, as in 127.0.0.1:9060")
	}
	*a = hepAddress(addr)
	return nil
}

// collectorURI is where RFC 6035 reports go.
type collectorURI struct {
	user string
	addr netip.AddrPort
}

func (u *collectorURI) UnmarshalText(text []byte) error {
	rest := string(text)
	if scheme, after, _ := strings.Cut(rest, ":"); strings.EqualFold(scheme, "sip") {
		rest = after
	}
	user, host, hasUser := strings.Cut(rest, "@")
	if !hasUser {
		user, host = "", rest
	}
	addr, ok := parseCollector(host, usualPort(sip.UDP))
	if !ok || !userPart.MatchString(user) || host == "" && len(text) > 0 {
		return errors.New("not a collector's UDP address; write IP, IP:PORT or sip:USER@IP:PORT, as in sip:reports@127.0.0.1:5090")
	}
	*u = collectorURI{user, addr}
	return nil
}

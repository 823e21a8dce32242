package config

import (
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/logging"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip"
)

// file is the configuration as it is written. To add a key, add a field here
// and a row to the manual. Tags give its name, its range, whether its value
// alone may stand for its section, and whether a reload can change it.
type file struct {
	Node      string `key:"node"`
	DataDir   string `key:"data_dir"`
	Retention struct {
		MaxAge  time.Duration `key:"max_age" min:"1m" long:"true"`
		MaxSize size          `key:"max_size" min:"1MB"`
	} `key:"retention"`
	SIP      sipSection        `key:"sip"`
	Media    mediaSection      `key:"media"`
	Measure  measureSection    `key:"measure"`
	Trunks   map[string]trunk  `key:"trunks" reload:"true"`
	Routes   []route           `key:"routes" reload:"true"`
	Policies map[string]policy `key:"policies" reload:"true"`
	Redis    redisSection      `key:"redis"`
	HA       haSection         `key:"ha"`
	HTTP     httpSection       `key:"http"`
	NG       ngSection         `key:"ng"`
	HEP      hepSection        `key:"hep"`
	VQ       vqSection         `key:"vq"`
	Trace    struct {
		Keep trace.Keep `key:"keep"`
	} `key:"trace"`
	Log struct {
		Level  slog.Level     `key:"level" reload:"true"`
		Format logging.Format `key:"format"`
	} `key:"log"`
	Shutdown struct {
		Drain time.Duration `key:"drain" reload:"true"`
	} `key:"shutdown"`
}

type sipSection struct {
	Mode     sip.Mode        `key:"mode"`
	Listen   []listener      `key:"listen"`
	Resolver resolverAddress `key:"resolver"`
	TLS      struct {
		Certificate string `key:"certificate"`
		Key         string `key:"key"`
		ClientCA    string `key:"client_ca"`
	} `key:"tls" reload:"true"`
	Limits struct {
		Calls             int     `key:"calls" min:"1" reload:"true"`
		Connections       int     `key:"connections" min:"1"`
		RequestsPerSecond float64 `key:"requests_per_second" min:"1" reload:"true"`
	} `key:"limits"`
	Timers struct {
		T1                time.Duration `key:"t1" min:"1ms" max:"10s"`
		Failover          time.Duration `key:"failover" min:"1ms"`
		PostDial          time.Duration `key:"post_dial" min:"1ms"`
		Ring              time.Duration `key:"ring" min:"1ms"`
		MaxDuration       time.Duration `key:"max_duration" min:"1ms"`
		MinSessionExpires time.Duration `key:"min_session_expires" min:"1s"`
	} `key:"timers"`
}

type listener struct {
	Address   listenAddress `key:"address" shorthand:"true"`
	Advertise advertised    `key:"advertise"`
}

type mediaSection struct {
	Address     netip.Addr           `key:"address"`
	Advertise   netip.Addr           `key:"advertise"`
	Ports       portRange            `key:"ports"`
	Forwarder   mediarelay.Forwarder `key:"forwarder"`
	BPFFS       string               `key:"bpffs"`
	Lease       time.Duration        `key:"lease" min:"1s" max:"24h"`
	Timeout     time.Duration        `key:"timeout" min:"1s"`
	HoldTimeout time.Duration        `key:"hold_timeout" min:"1s"`
}

type measureSection struct {
	Gmin         int `key:"gmin" min:"1" max:"255"`
	JitterBuffer struct {
		Adaptive bool `key:"adaptive"`
		// XR carries these in 16 bits of milliseconds.
		Nominal time.Duration `key:"nominal" min:"1ms" max:"65s"`
		Maximum time.Duration `key:"maximum" min:"1ms" max:"65s"`
	} `key:"jitter_buffer"`
	Codecs map[string]codec `key:"codecs"`
}

type codec struct {
	Ie       float64       `key:"ie" min:"0" max:"95"`
	Bpl      float64       `key:"bpl" min:"1" max:"100"`
	Wideband bool          `key:"wideband"`
	Delay    time.Duration `key:"delay" min:"0" max:"1s"`
}

type trunk struct {
	Sources    []source        `key:"sources"`
	Targets    []target        `key:"targets"`
	Policy     string          `key:"policy"`
	Probe      time.Duration   `key:"probe"`
	Headers    []headerName    `key:"headers"`
	ForceRport bool            `key:"force_rport"`
	Failover   []status        `key:"failover"`
	Demote     demote          `key:"demote"`
	Thresholds thresholds      `key:"thresholds"`
	Listener   listenAddress   `key:"listener"`
	Register   registerSection `key:"register"`
	Rewrite    struct {
		In  []rewrite `key:"in"`
		Out []rewrite `key:"out"`
	} `key:"rewrite"`
	Domain        host              `key:"domain"`
	SetHeaders    map[string]string `key:"set_headers"`
	RemoveHeaders []string          `key:"remove_headers"`
	Trusted       bool              `key:"trusted"`
	Media         struct {
		Codecs         []encodingName        `key:"codecs"`
		Address        netip.Addr            `key:"address"`
		Advertise      netip.Addr            `key:"advertise"`
		Latch          mediarelay.Latch      `key:"latch"`
		NAT            bool                  `key:"nat"`
		SRTP           mediarelay.SRTP       `key:"srtp"`
		ICE            mediarelay.ICE        `key:"ice"`
		Mux            mediarelay.Preference `key:"rtcp_mux"`
		Feedback       mediarelay.Preference `key:"avpf"`
		BelieveReports bool                  `key:"believe_reports"`
	} `key:"media"`
	TLS  clientTLS `key:"tls"`
	Auth struct {
		Username string `key:"username"`
		Password secret `key:"password"`
	} `key:"auth"`
	Limits struct {
		Calls          int     `key:"calls" min:"0"`
		CallsPerSecond float64 `key:"calls_per_second" min:"0"`
	} `key:"limits"`
}

const defaultPolicy = "default"

func (t *trunk) setDefaults() {
	t.Trusted, t.Register = true, registerSection{Enabled: true, Expires: setting.DefaultRegisterExpires}
	t.Policy, t.Media.BelieveReports = defaultPolicy, true
	t.Demote.setDefaults()
}

type target struct {
	Address  targetAddress `key:"address" shorthand:"true"`
	Priority int           `key:"priority" min:"0" max:"65535"`
	Weight   int           `key:"weight" min:"0" max:"65535"`
}

func (t *target) setDefaults() { t.Weight = 1 }

// policy converts to sdpxr.Policy, so it has the same fields.
type policy struct {
	Allow       []sdpxr.Token  `key:"allow"`
	Deny        []sdpxr.Token  `key:"deny"`
	Request     []sdpxr.Token  `key:"request"`
	Require     []sdpxr.Token  `key:"require"`
	Unsolicited []sdpxr.Token  `key:"unsolicited"`
	Inject      sdpxr.Inject   `key:"inject"`
	Identity    sdpxr.Identity `key:"identity"`
	Monitor     bool           `key:"monitor"`
	Reports     sdpxr.Reports  `key:"reports"`
}

func (p *policy) setDefaults() { *p = policy(sdpxr.DefaultPolicy()) }

func defaultFile() *file {
	f := &file{Node: "xrsbc", DataDir: defaultDataDir()}
	if host, err := os.Hostname(); err == nil {
		f.Node = host
	}
	f.Retention.MaxAge, f.Retention.MaxSize = setting.DefaultMaxAge, setting.DefaultMaxBytes

	f.SIP.Listen = []listener{{Address: listenAddress{sip.UDP, netip.AddrPortFrom(loopback, usualPort(sip.UDP))}}}
	limits, timers := &f.SIP.Limits, &f.SIP.Timers
	limits.Calls, limits.Connections, limits.RequestsPerSecond = setting.DefaultCalls, setting.DefaultConnections, setting.DefaultRequestsPerSecond
	timers.T1, timers.Ring = setting.DefaultT1, setting.DefaultRing
	timers.MaxDuration, timers.MinSessionExpires = setting.DefaultMaxDuration, setting.DefaultMinSessionExpires

	f.Media = mediaSection{
		Ports: portRange{setting.DefaultMinPort, setting.DefaultMaxPort}, BPFFS: defaultBPFFS(), Lease: setting.DefaultLease,
		Timeout: setting.DefaultMediaTimeout, HoldTimeout: setting.DefaultHoldTimeout,
	}
	f.Shutdown.Drain = 30 * time.Second
	f.Measure.Gmin = setting.DefaultGmin
	buffer := &f.Measure.JitterBuffer
	buffer.Adaptive, buffer.Nominal, buffer.Maximum = true, setting.DefaultBufferNominal, setting.DefaultBufferMaximum

	f.NG = ngSection{MaxCalls: ng.DefaultMaxCalls, RingTimeout: ng.DefaultRingTimeout, DeleteDelay: ng.DefaultDeleteDelay}
	f.Redis.setDefaults()
	f.HTTP.Listen = serviceAddress(netip.AddrPortFrom(loopback, 8080))
	f.HEP.CaptureID, f.VQ.Wait = 2001, 700*time.Millisecond
	return f
}

// keysOf lists the keys in a section, as in trunks.NAME.targets[].weight.
func keysOf(t reflect.Type, key string) []string {
	switch {
	case isScalar(reflect.New(t).Elem()):
		return nil
	case t.Kind() == reflect.Slice:
		return keysOf(t.Elem(), key+"[]")
	case t.Kind() == reflect.Map:
		return keysOf(t.Elem(), key+".NAME")
	}
	var keys []string
	fields := fieldsOf(t)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		keys = append(keys, child(key, name))
		keys = append(keys, keysOf(fields[name].Type, child(key, name))...)
	}
	return keys
}

var allKeys = keysOf(reflect.TypeFor[file](), "")

// homesOf lists the places where a key of this name belongs.
func homesOf(name string) []string {
	return slices.DeleteFunc(slices.Clone(allKeys), func(key string) bool { return key != child(parent(key), name) })
}

//go:build linux

package test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

// A firstTrunk is the network of docs/first-trunk.md, in a namespace that has its very addresses.
type firstTrunk struct {
	t                       *testing.T
	page                    string
	sbc, pbx, provider, far host
	extension, mobile       *phone.Agent
	kamailio                kamailio
}

func newFirstTrunk(t *testing.T) *firstTrunk {
	t.Helper()
	network := isolated(t).namespace
	at := func(addr string) host {
		must(t, network.Command("ip", "address", "add", addr+"/32", "dev", "lo").Run())
		return host{network, netip.MustParseAddr(addr)}
	}
	f := &firstTrunk{t: t, page: readText(t, "../docs/first-trunk.md")}
	f.sbc, f.pbx, f.provider, f.far = at("10.0.0.5"), at("10.0.0.10"), at("198.51.100.20"), at("198.51.100.30")
	f.extension, f.mobile = f.pbx.phoneOn5060(t, "201"), f.far.phoneOn5060(t, "+447700900123")
	f.kamailio = runKamailioAt(t, f.provider, f.provider.sipAddr(), "-f", "testdata/provider.cfg", "-A", fmt.Sprintf(`WORLD="sip:%s"`, f.far.sipAddr()))
	return f
}

func (h host) sipAddr() netip.AddrPort { return netip.AddrPortFrom(h.addr, 5060) }

func (h host) phoneOn5060(t *testing.T, user string) *phone.Agent {
	t.Helper()
	addr := h.sipAddr()
	listen := func(netip.AddrPort) (*net.UDPConn, error) { return h.listenUDP(addr) }
	agent, err := phone.NewAgent(phone.AgentConfig{User: user, Listen: listen})
	must(t, err)
	t.Cleanup(func() { agent.Close() })
	return agent
}

// block returns the page's first block of code in a language.
func (f *firstTrunk) block(language string) string {
	return regexp.MustCompile("(?s)```" + language + "\n(.*?)\n```").FindStringSubmatch(f.page)[1]
}

func (f *firstTrunk) serve(config, password string) *sbc {
	s := &sbc{host: f.sbc, dataDir: f.t.TempDir()}
	cmd := checked.command(f.sbc, "serve", "--config", config, "--data-dir", s.dataDir)
	cmd.Env = append(cmd.Env, "TRUNK_PASSWORD="+password)
	s.process = start(f.t, "xrsbc", cmd)
	f.t.Cleanup(s.stop)
	s.expect(`msg=ready`)
	return s
}

// call has audio pass both ways and the callee hang up. It returns the number that rang.
func (f *firstTrunk) call(from, to *phone.Agent, by host, number string) string {
	t, ctx := f.t, deadline(f.t)
	t.Helper()
	network := f.sbc.namespace
	sent, answered := host{network, from.Addr().Addr()}.media(t, phone.MediaConfig{}), host{network, to.Addr().Addr()}.media(t, phone.MediaConfig{})
	var rung *phone.Call
	group, setup := errgroup.WithContext(ctx)
	group.Go(func() error {
		_, err := from.Dial(setup, by.sipAddr(), number, sent)
		return err
	})
	group.Go(func() (err error) {
		if rung, err = to.Accept(setup); err != nil {
			return err
		}
		return rung.Answer(setup, answered)
	})
	must(t, group.Wait())
	must(t, both(sent, answered, func(m *phone.Media) error { return talk(ctx, m, 10) }))
	must(t, rung.HangUp(ctx))
	return rung.Number
}

func (f *firstTrunk) checkUnregistered(ctx context.Context) {
	f.t.Helper()
	if _, err := f.mobile.Dial(ctx, f.provider.sipAddr(), "+441632960201", f.far.media(f.t, phone.MediaConfig{})); !isRefusal(err, 480) {
		f.t.Errorf("a call to the account gave %v, want 480", err)
	}
}

// Kamailio, as the provider, insists on its domain, a password, and a longer registration than is first asked for.
func TestFirstTrunk(t *testing.T) {
	t.Parallel()
	for mode, start := range map[string]string{"as on the page": "sip:\n", "as a proxy": "sip:\n  mode: proxy\n"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			f := newFirstTrunk(t)
			config := writeFile(t, t.TempDir(), "trunk.yaml", strings.Replace(f.block("yaml"), "sip:\n", start, 1))
			s := f.serve(config, "wrong")
			s.expect(`msg="registration failed" trunk=provider detail="Trunk provider refused the password of user 7001234`)
			f.checkUnregistered(deadline(t))
			s.stop()

			s = f.serve(config, "open sesame")
			s.expect(regexp.QuoteMeta(f.block("text")) + " expires=15m")
			s.awaitMetric(`xrsbc_sip_trunk_registered`, 1)
			if _, status := s.get("/api/v1/status"); !strings.Contains(status, `"state":"registered"`) {
				t.Errorf("the status is %s", status)
			}
			f.call(f.extension, f.mobile, f.sbc, "02079460000")
			f.kamailio.expect(`outbound call to \+442079460000 \(\+442079460000\) from \+441632960201`)
			if rung := f.call(f.mobile, f.extension, f.provider, "+441632960201"); rung != "201" {
				t.Errorf("the PBX was called as %q, want 201", rung)
			}
			for i, call := range s.records(2) {
				checkHungUp(t, call, record.Callee)
				want := []string{"provider +441632960201 201", "pbx 02079460000 +442079460000"}[i]
				if got := call.Legs[0].Trunk + " " + *call.Dialled + " " + *call.Routed; got != want {
					t.Errorf("the record has %q, want %q", got, want)
				}
			}

			s.stop()
			f.checkUnregistered(deadline(t))
		})
	}
}

func TestFirstTrunksChecks(t *testing.T) {
	t.Parallel()
	f := &firstTrunk{page: readText(t, "../docs/first-trunk.md")}
	config := writeFile(t, t.TempDir(), "trunk.yaml", f.block("yaml"))
	commands := regexp.MustCompile(`(?m)^xrsbc check --config trunk.yaml(.*)`).FindAllStringSubmatch(f.page, -1)
	for i, want := range []string{
		"registers as 7001234; domain sip.provider.example; number rules: 3 in, 3 out; codecs PCMA, PCMU",
		"trunk provider: called sip:+442079460000@sip.provider.example", "trunk pbx: called 201",
	} {
		cmd := released.command(loopback, append([]string{"check", "--config", config}, strings.Fields(commands[i][1])...)...)
		cmd.Env = append(cmd.Env, "TRUNK_PASSWORD=any")
		if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) || strings.Contains(string(out), "warning") {
			t.Errorf("%s gave %v, and should say %q with no warning:\n%s", commands[i][0], err, want, out)
		}
	}
}

package plugin

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
)

// farLeg returns the rig as the callee sees it through a B2BUA, and the B2BUA as a party to either leg.
func (r *rig) farLeg(callID string) (far *rig, b2bua *party) {
	far = new(*r)
	far.callID = callID
	return far, r.party("b2bua")
}

func (r *rig) bridge(res *sip.Response, req *sip.Request) string {
	r.t.Helper()
	if refusal := r.Bridge(res, req); refusal != nil {
		r.t.Fatalf("refused with %s", refusal)
	}
	return string(res.Body())
}

func TestLegsWithTheirOwnCallIDsTagsAndNumbers(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())

	// The first target plays an announcement and fails, which the B2BUA keeps to itself.
	first, b2bua := r.farLeg("first target")
	carol := r.party("carol")
	r.wantAudio(r.alice, r.bridge(r.response(carol, first.request(b2bua, nil, "INVITE", 50, ""), 183, carol.sdp()), invite), carol)

	far, _ := r.farLeg("second target")
	sent := far.request(b2bua, nil, "INVITE", 70, "")
	r.wantAudio(r.alice, r.bridge(r.response(r.bob, sent, 183, r.bob.sdp()), invite), r.bob)
	movedAlice := r.party("alice")
	update := r.request(r.alice, b2bua, "UPDATE", 2, movedAlice.sdp())
	forBob := r.forward(update)
	r.bridge(r.response(r.bob, far.request(b2bua, r.bob, "UPDATE", 71, ""), 200, r.bob.sdp()), update)
	r.bridge(r.response(r.bob, sent, 200, ""), invite)
	r.forward(r.request(r.alice, b2bua, "ACK", 1, ""))
	r.wantAudio(r.bob, forBob, movedAlice)

	// Bob asks for an offer, and his ACK moves him.
	movedBob, reinvite := r.party("bob"), far.request(r.bob, b2bua, "INVITE", 1, "")
	r.forward(reinvite)
	r.bridge(r.response(r.alice, r.request(b2bua, r.alice, "INVITE", 900, ""), 200, movedAlice.sdp()), reinvite)
	r.wantAudio(movedAlice, r.forward(far.request(r.bob, b2bua, "ACK", 1, movedBob.sdp())), movedBob)

	r.forward(first.request(carol, b2bua, "BYE", 1, ""))
	if len(r.records) > 0 {
		t.Fatal("the first target has ended the call")
	}
	r.forward(far.request(r.bob, b2bua, "BYE", 2, ""))
	if rec := r.wantEnd("bye callee 200"); rec.CallID != "call" || rec.Legs[0].CallID != "call" || rec.Legs[1].CallID != "second target" {
		t.Errorf("record: %+v", rec)
	}
	r.wantNoMoreRecords()
}

func TestABridgedAnswerCanBeRefused(t *testing.T) {
	r := newRig(t, requiring(mediarelay.Callee))
	invite := r.invite(r.alice.sdp())
	far, b2bua := r.farLeg("far")
	for _, status := range []int{183, 200} {
		refusal := r.Bridge(r.response(r.bob, far.request(b2bua, nil, "INVITE", 9, ""), status, r.bob.sdp()), invite)
		if refusal == nil || refusal.StatusCode != 488 || refusal.CallID().Value() != "call" || !strings.Contains(header(refusal, "Warning"), "voip-metrics") {
			t.Fatalf("at the %d, Alice is to be sent %v", status, refusal)
		}
	}
	r.wantEnd("policy sbc 488")
	r.wantNoMoreRecords()
}

// serveB2BUA runs a B2BUA made of sipgo's own server and dialogs, for one call that the caller ends.
func serveB2BUA(ctx context.Context, r *rig, next netip.AddrPort) netip.AddrPort {
	t, xr := r.t, r.Plugin
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.address, 0)))
	must(t, err)
	addr := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	ua, err := sipgo.NewUA()
	must(t, err)
	t.Cleanup(func() { conn.Close(); ua.Close() })
	server, err := sipgo.NewServer(ua)
	must(t, err)
	client, err := sipgo.NewClient(ua, sipgo.WithClientAddr(addr.String()), sipgo.WithClientConnectionAddr(addr.String()))
	must(t, err)
	contact := sip.ContactHeader{Address: sip.Uri{Host: addr.Addr().String(), Port: int(addr.Port())}}
	callers, callees := sipgo.NewDialogServerCache(client, contact), sipgo.NewDialogClientCache(client, contact)
	answered := make(chan *sipgo.DialogClientSession, 1)

	connect := func(req *sip.Request, tx sip.ServerTransaction) error {
		req = req.Clone()
		if refusal := xr.Forward(req); refusal != nil {
			return tx.Respond(refusal)
		}
		caller, err := callers.ReadInvite(req, tx)
		if err != nil {
			return err
		}
		target := sip.Uri{User: req.Recipient.User, Host: next.Addr().String(), Port: int(next.Port())}
		callee, err := callees.Invite(ctx, target, req.Body(), sip.NewHeader("Content-Type", "application/sdp"))
		if err != nil {
			return err
		}
		if err := callee.WaitAnswer(ctx, sipgo.AnswerOptions{}); err != nil {
			return err
		}
		res := callee.InviteResponse.Clone()
		if refusal := xr.Bridge(res, req); refusal != nil {
			return tx.Respond(refusal)
		}
		if err := callee.Ack(ctx); err != nil {
			return err
		}
		answered <- callee
		return caller.RespondSDP(res.Body())
	}
	server.OnInvite(func(req *sip.Request, tx sip.ServerTransaction) {
		if err := connect(req, tx); err != nil && ctx.Err() == nil {
			t.Error(err)
		}
	})
	server.OnAck(func(req *sip.Request, tx sip.ServerTransaction) {
		xr.Forward(req)
		_ = callers.ReadAck(req, tx)
	})
	server.OnBye(func(req *sip.Request, tx sip.ServerTransaction) {
		xr.Forward(req)
		_ = (<-answered).Bye(ctx)
		_ = callers.ReadBye(req, tx)
	})
	go func() { _ = server.ServeUDP(conn) }()
	return addr
}

func TestAB2BUAMadeOfSipgoDialogs(t *testing.T) {
	ctx, stop := context.WithTimeout(t.Context(), patience)
	defer stop()
	r := newRig(t, Config{})
	newPhone := func(xr string) (*phone.Agent, *phone.Media) {
		address := testenv.SpareAddr()
		agent, err := phone.NewAgent(phone.AgentConfig{Address: address})
		must(t, err)
		media, err := phone.NewMedia(phone.MediaConfig{Address: address, XR: xr})
		must(t, err)
		t.Cleanup(func() { agent.Close(); media.Close() })
		return agent, media
	}
	caller, callerMedia := newPhone("a=rtcp-xr:voip-metrics")
	callee, calleeMedia := newPhone("")
	b2bua := serveB2BUA(ctx, r, callee.Addr())

	accepted := make(chan *phone.Call, 1)
	go func() {
		call, err := callee.Accept(ctx)
		if err == nil {
			err = call.Answer(ctx, calleeMedia)
		}
		if err != nil {
			t.Error(err)
		}
		accepted <- call
	}()
	dialled, err := caller.Dial(ctx, b2bua, "1000", callerMedia)
	taken := <-accepted
	must(t, err)
	must(t, callerMedia.Send(ctx, 10))
	_, err = calleeMedia.WaitRTP(ctx, 10)
	must(t, err)
	must(t, dialled.HangUp(ctx))
	_, err = callerMedia.Wait(ctx, func(got phone.Received) bool { return len(phone.Blocks[*rtcp.VoIPMetricsReportBlock](got)) > 0 })
	must(t, err)

	rec := r.wantEnd("bye caller 200")
	if dialled.ID == taken.ID || rec.Legs[0].CallID != dialled.ID || rec.Legs[1].CallID != taken.ID ||
		rec.Legs[1].Signalling.Remote != callee.Addr().String() || !slices.Contains(rec.Legs[0].XR.Injected, "voip-metrics") {
		t.Errorf("the legs of %s and %s: %+v", dialled.ID, taken.ID, rec.Legs)
	}
}

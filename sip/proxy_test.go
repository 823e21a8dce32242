package sip

import (
	"fmt"
	"strings"
	"testing"
)

func TestProxyKeepsTheDialog(t *testing.T) {
	r := newRig(t, Proxy)
	a, b := r.start()
	a.target = "sip:1234@carrier.invalid"
	sent, invite := ring(a, b, a.sdp(), "X-Any: 1", "Require: anything", fmt.Sprintf("Route: <sip:%s;lr>", a.server))
	equal(t, "Request-URI", invite.uri(), sent.uri())
	for _, name := range []string{"From", "To", "Call-ID", "CSeq", "Contact", "X-Any", "Require"} {
		equal(t, name, invite.get(name), sent.get(name))
	}
	equal(t, "Route", invite.get("Route"), "")
	equal(t, "the second Via", invite.all("Via")[1], sent.get("Via"))
	equal(t, "routes recorded", len(b.routes), 1)
	contains(t, b.routes[0], "<sip:"+b.server.String()+";lr")

	ok := pickUp(a, b, invite, b.sdp(), "X-Any: 2", "Record-Route:") // a callee that forgets to echo it
	equal(t, "the 200", ok.tag("To")+ok.get("X-Any")+ok.get("Contact"), b.tag+"2"+b.contact())
	equal(t, "the caller's route", ok.get("Record-Route"), b.routes[0])

	// A strict router before us puts our URI in the Request-URI.
	strict := new(*a)
	strict.target, strict.routes = inBrackets(a.routes[0]), []string{"<" + a.target + ">"}
	sent = strict.request("INFO")
	info := b.accept("INFO")
	equal(t, "the INFO's path", info.uri()+info.get("Route")+info.all("Via")[1], a.target+sent.get("Via"))
	a.receive("200 INFO")
	a.sequence = strict.sequence
	r.finish(a, b)
}

func TestProxyPassesChallenges(t *testing.T) {
	const ask, answer = `Proxy-Authenticate: Digest realm="core", nonce="n"`, `Proxy-Authorization: Digest username="alice"`
	r := newRig(t, Proxy)
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	b.respond(invite, 407, ask)
	b.expect("ACK")
	contains(t, a.refused(sent, 407).raw, ask)

	_, invite = ring(a, b, a.sdp(), answer)
	contains(t, invite.raw, answer)
	pickUp(a, b, invite, b.sdp())
	talk(a.endpoint, b.endpoint)
	a.request("BYE")
	b.respond(b.receive("BYE"), 407, ask)
	a.receive("407 BYE")
	a.request("BYE", answer)
	contains(t, b.accept("BYE").raw, answer)
	a.receive("200 BYE")
	r.ended("bye by caller, 200")
	r.skip(transactionTimeout) // for which a challenged BYE keeps its call
}

func TestProxyIsNoOpenRelay(t *testing.T) {
	r := newRig(t, Proxy)
	a, b := r.start()
	bystander := r.newPeer()
	elsewhere := fmt.Sprintf("Route: <sip:%s;lr;flow=AAAAAAAAAAAAAAAAAAAAAAAAAAAA>, <sip:%s;lr>", a.server, bystander.addr)
	a.target = "sip:1@" + bystander.addr.String()
	_, invite := ring(a, b, a.sdp(), elsewhere)
	pickUp(a, b, invite, b.sdp())

	a.target = "sip:1@" + bystander.addr.String()
	a.request("MESSAGE", elsewhere)
	equal(t, "Request-URI", b.accept("MESSAGE").uri(), inBrackets(b.contact()))
	a.receive("200 MESSAGE")
	r.finish(a, b)
	for _, method := range []string{"NOTIFY", "BYE"} {
		a.request(method, elsewhere, "Call-ID: another")
		a.expect("481 " + method)
	}
	equal(t, "what the bystander received", bystander.transcript(), "")
}

func TestProxyForwardsOtherMethods(t *testing.T) {
	r := newRig(t, Proxy)
	backup := r.addBackup()
	a, b := r.start()
	for _, method := range []string{"MESSAGE", "PUBLISH", "OPTIONS", "NEWFANGLED"} {
		sent := a.request(method, "Content-Type: text/plain", "\nhello")
		b.respond(b.expect(method), 503)
		req := backup.expect(method)
		equal(t, method, req.body+req.get("Max-Forwards"), "hello69")
		b.respond(req, 202, "X-Any: 1")
		res := a.expect("202 " + method)
		equal(t, "the response", res.get("Via")+res.get("X-Any")+res.tag("To"), sent.get("Via")+"1"+b.tag)
	}
	a.request("MESSAGE", "Max-Forwards: 0")
	a.expect("483 MESSAGE")
	a.request("MESSAGE", "Proxy-Require: x")
	equal(t, "Unsupported", a.expect("420 MESSAGE").get("Unsupported"), "x")
}

func TestRegisterWithPath(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TCP} {
		t.Run(transport.String(), func(t *testing.T) {
			r := newRig(t, Proxy)
			r.use(newPeer(t, transport, newHost().String(), nil), r.east)
			r.core.Sources = []Source{hostOf(r.east)}
			phone, registrar := r.start()
			phone.target = "sip:registrar.invalid"
			phone.request("REGISTER", "Supported: path")
			register := registrar.expect("REGISTER")
			path := register.get("Path")
			contains(t, path, "<sip:"+registrar.server.String()+";lr")
			registrar.respond(register, 200, "Path: "+path)
			equal(t, "Path", phone.expect("200 REGISTER").get("Path"), path)

			// No route leads to the phone's trunk, but the path does.
			a, b := r.caller(r.east, "1"), r.party(r.west)
			a.target, a.routes = "sip:phone@behind-nat.invalid", []string{path}
			invite, _ := connect(a, b)
			equal(t, "the INVITE's path", invite.uri()+invite.get("Route"), "sip:phone@behind-nat.invalid")
			equal(t, "the callee's trunk", r.finish(a, b).Legs[1].Trunk, "access")

			a = r.caller(r.east, "1")
			a.routes = []string{strings.Replace(path, "flow=", "flow=AAAA", 1)}
			a.refused(a.request("INVITE", a.sdp()), 404)
			r.ended("rejected by sbc, 404")

			// The path is the registrar's alone: for anyone else the routes decide.
			phone.request("MESSAGE", "Route: "+path)
			registrar.expect("MESSAGE")
		})
	}
}

func TestPathOutlivesARestart(t *testing.T) {
	r := newRig(t, Proxy)
	r.core.Sources, r.config.Secret = []Source{hostOf(r.east)}, []byte("kept in the data folder")
	d := r.withDisk()
	phone, registrar := r.start()
	phone.request("REGISTER", "Supported: path")
	path := "Route: " + registrar.expect("REGISTER").get("Path")

	d.restart(d.kill())
	sender := r.caller(r.east, "1")
	sender.request("MESSAGE", path)
	phone.expect("MESSAGE")
	d.restart(d.kill(), func() { r.config.Secret = []byte("another") })
	sender.request("MESSAGE", path)
	sender.expect("404 MESSAGE")
}

func TestSubscription(t *testing.T) {
	r := newRig(t, Proxy)
	a, b := r.start()
	a.request("SUBSCRIBE", "Event: message-summary")
	subscribe := b.expect("SUBSCRIBE")
	b.join(subscribe)
	b.respond(subscribe, 200)
	ok := a.expect("200 SUBSCRIBE")
	routes := ok.all("Record-Route")
	a.remote, a.target, a.routes = ok.get("To"), inBrackets(ok.get("Contact")), []string{routes[1], routes[0]}

	b.request("NOTIFY", "Event: message-summary")
	notify := a.accept("NOTIFY")
	equal(t, "the NOTIFY's path", notify.uri()+notify.get("Route"), inBrackets(a.contact()))
	b.receive("200 NOTIFY")

	// By way of a strict router this time.
	a.target, a.routes = inBrackets(a.routes[0]), []string{a.routes[1], "<" + a.target + ">"}
	a.request("SUBSCRIBE", "Expires: 0")
	subscribe = b.accept("SUBSCRIBE")
	equal(t, "the SUBSCRIBE's path", subscribe.uri()+subscribe.get("Route"), inBrackets(b.contact()))
	a.receive("200 SUBSCRIBE")
}

func TestProxyDoesNotDowngradeSIPS(t *testing.T) {
	r := newRig(t, Proxy)
	a, _ := r.start()
	a.target = "sips:1@carrier.invalid"
	contains(t, a.refused(a.request("INVITE", a.sdp()), 480).get("Warning"), "380 ")
	r.ended("rejected by sbc, 480")
}

// Package sipmsgtest has a message of each kind in RFC 4475, with what should
// become of it, for tests to parse or to send to a server.
package sipmsgtest

import (
	"slices"
	"strconv"
	"strings"
)

// Case is one message. Its top Via, if readable, asks for rport, so that a
// response over UDP returns to the sender; and its Call-ID, if any, begins with
// Name. Every host that it names is on loopback or in the .invalid domain.
type Case struct {
	Name string // RFC 4475's name for the kind
	Text string

	Status int  // it is refused on entry, with this response
	Drop   bool // it is refused on entry, with no response
	// Endpoint is the response that a user agent owes to a message that passes
	// entry, if RFC 4475 gives one.
	Endpoint int
	// Datagram marks a case that means something else on a stream, or that
	// costs a stream its framing.
	Datagram bool
}

// Cases returns every case.
func Cases() []Case { return slices.Concat(valid(), invalid(), semantic()) }

const sdp = `v=0
o=- 7 7 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 40000 RTP/AVP 8
`

const (
	requestLine = "{method} sip:2000@b.invalid SIP/2.0\n"
	via         = "Via: SIP/2.0/UDP 127.0.0.1:5999;branch=z9hG4bK-{name};rport\n"
	hops        = "Max-Forwards: 70\n"
	from        = "From: <sip:1000@a.invalid>;tag=f1\n"
	to          = "To: <sip:2000@b.invalid>\n"
	callID      = "Call-ID: {name}@a.invalid\n"
	cseq        = "CSeq: 1 {method}\n"
	contact     = "Contact: <sip:1000@127.0.0.1:5999>\n"
	kind        = "Content-Type: application/sdp\n"
	length      = "Content-Length: {length}\n"
)

// build makes a case from an ordinary request, with each text in edits replaced
// by the one after it. Only an INVITE starts with a body.
func build(name, method string, edits ...string) Case {
	text := requestLine + via + hops + from + to + callID + cseq + contact
	if method == "INVITE" {
		text += kind + length + "\n" + sdp
	} else {
		text += length + "\n"
	}
	text = strings.NewReplacer(edits...).Replace(text)
	text = strings.NewReplacer("{name}", name, "{method}", method, "\n", "\r\n").Replace(text)
	_, body, _ := strings.Cut(text, "\r\n\r\n")
	return Case{Name: name, Text: strings.ReplaceAll(text, "{length}", strconv.Itoa(len(body)))}
}

func (c Case) refused(status int) Case { c.Status = status; return c }
func (c Case) dropped() Case           { c.Drop = true; return c }
func (c Case) owed(status int) Case    { c.Endpoint = status; return c }
func (c Case) datagram() Case          { c.Datagram = true; return c }

// valid has the kinds of §3.1.1.
func valid() []Case {
	const oddMethod = "~odd.Method_!%*+`'-"
	long := strings.Repeat("long", 150)
	trailing := build("dblreq", "OPTIONS").datagram()
	trailing.Text += build("dblreq-ignored", "INVITE").Text
	return []Case{
		build("wsinv", "INVITE",
			via, "v  : SIP / 2.0\n /UDP\n\t127.0.0.1 : 5999 ; BRANCH =\n z9hG4bK-wsinv ; rport ,\n SIP/2.0/TCP c.invalid;branch=z9hG4bK-c\n",
			hops, "mAx-fOrWaRdS:   0070\n",
			from, "FROM :\"A \\\\\\\"; <B>,\"   <sip:1000@a.invalid>\n ;\n TAG = f1\n",
			to, "t:\n sip:2000@b.invalid ; odd\n",
			cseq, "cseq: 0001\n   INVITE\ns:\nX-Odd: ;;,,;\n",
			contact, "m:\"\" <sip:1000@127.0.0.1:5999> ; note = \"a, b\" ; q = 0.5\n"),
		build("intmeth", oddMethod,
			requestLine, oddMethod+" sip:u_~.!&=+$,/?;*:p&=+$,@b.invalid SIP/2.0\n",
			to, "To: \"nul \\\x00 bell \\\a del \\\x7f\" <sip:u_~.!(x)?,/;;*@b.invalid>\n",
			from, "From: tok~en` '+_*%!.- <sip:1000@a.invalid>;p~=\"žluťoučký\";tag=f1\n",
			callID, "Call-ID: intmeth%(<[{\"\\/?:}]>)@word`~\n~X-!%*+: \ufeff試験\n").owed(501),
		build("esc01", "INVITE",
			requestLine, "INVITE sip:%32000%40x@b.invalid SIP/2.0\n",
			contact, "Contact: <sip:%31000@127.0.0.1:5999;%6Cr;a%62=%25%34>\n"),
		build("escnull", "REGISTER", to, "To: <sip:a-%00-z@b.invalid>\n", contact, "Contact: <sip:%00@127.0.0.1>, <sip:%00%00@127.0.0.1>\n"),
		build("esc02", "%49NVITE", from, "From: \"%Q%41\" <sip:1000@a.invalid>;tag=f1\n%56ia: no Via\n").owed(501),
		build("lwsdisp", "OPTIONS", from, "From: tight<sip:1000@a.invalid>;tag=f1\n"),
		build("longreq", "INVITE",
			via, via+strings.Repeat("v: SIP/2.0/TCP c.invalid;"+long[:40]+"\n", 40),
			to, "To: \""+long+"\" <sip:2000@b.invalid;"+long+"="+long+">\nX-"+long+": "+long+"\n",
			callID, "Call-ID: longreq"+long+"\n"),
		trailing,
		build("semiuri", "OPTIONS", requestLine, "OPTIONS sip:2000;via=x%40c.invalid@b.invalid SIP/2.0\n"),
		build("transports", "OPTIONS", via, via+"Via: SIP/2.0/SCTP c.invalid;branch=z9hG4bK-c\nVia: SIP/2.0/PIGEON d.invalid;branch=z9hG4bK-d\n"),
		build("mpart01", "INVITE",
			kind, "Content-Type: multipart/mixed;boundary=cut\n",
			sdp, "--cut\n"+kind+"\n"+sdp+"\n--cut\nContent-Type: application/isup\n\n\x01\x00\r\xff\x00\n--cut--\n"),
		build("unreason", "OPTIONS", requestLine, "SIP/2.0 200 = 8 * 25, всё хорошо\n"),
		build("noreason", "OPTIONS", requestLine, "SIP/2.0 100 \n"),
	}
}

// invalid has the kinds of §3.1.2. Where the RFC lets a receiver be liberal and
// the meaning is plain, the message is accepted.
func invalid() []Case {
	return []Case{
		build("badinv01", "INVITE", ";rport\n", ";rport;;,;,,\n").refused(400),
		build("clerr", "INVITE", length, "Content-Length: 5000\n").refused(400).datagram(),
		build("ncl", "INVITE", length, "Content-Length: -7\n").refused(400).datagram(),
		build("scalar02", "REGISTER", cseq, "CSeq: 99999999999999999999 REGISTER\n", hops, "Max-Forwards: 999\n").refused(400),
		build("scalarlg", "OPTIONS", requestLine, "SIP/2.0 503 Busy\n", cseq, "CSeq: 99999999999999999999 OPTIONS\n").dropped(),
		build("quotbal", "INVITE", to, "To: \"open <sip:2000@b.invalid>\n").refused(400),
		build("ltgtruri", "INVITE", requestLine, "INVITE <sip:2000@b.invalid> SIP/2.0\n").refused(400),
		build("lwsruri", "INVITE", requestLine, "INVITE sip:2000@b.invalid; user=phone SIP/2.0\n").refused(400),
		build("lwsstart", "OPTIONS", requestLine, "OPTIONS   sip:2000@b.invalid  SIP/2.0\n"),
		build("trws", "OPTIONS", requestLine, "OPTIONS sip:2000@b.invalid SIP/2.0  \n"),
		build("escruri", "INVITE", requestLine, "INVITE sip:2000@b.invalid?Route=%3Csip:c.invalid%3E SIP/2.0\n").refused(400),
		build("baddate", "OPTIONS", hops, hops+"Date: Mon, 02 Mar 2026 09:00:00 CET\n"),
		build("regbadct", "REGISTER", contact, "Contact: sip:1000@a.invalid?Subject=x\n").refused(400),
		build("badaspec", "OPTIONS", to, "To: \"B\" < sip:2000@b.invalid >\n"),
		build("baddn", "OPTIONS", from, "From: Smith, Jo <sip:1000@a.invalid>;tag=f1\n"),
		build("badvers", "OPTIONS", "SIP/2.0", "SIP/3.1").refused(505),
		build("mismatch01", "OPTIONS", cseq, "CSeq: 1 INVITE\n").refused(400),
		build("mismatch02", "NOVEL", cseq, "CSeq: 1 INVITE\n").refused(501),
		build("bigcode", "OPTIONS", requestLine, "SIP/2.0 4294967496 Wraps to 200\n").dropped(),
	}
}

// semantic has the kinds of §3.2 to §3.4.
func semantic() []Case {
	return []Case{
		build("badbranch", "OPTIONS", "z9hG4bK-{name}", "z9hG4bK"),
		build("insuf", "INVITE", from, "", to, "", callID, "", hops, "").refused(400),
		build("unkscm", "OPTIONS", requestLine, "OPTIONS nosuchscheme:opaque SIP/2.0\n").refused(416),
		build("novelsc", "OPTIONS", requestLine, "OPTIONS soap.beep://127.0.0.1:3002 SIP/2.0\n").refused(416),
		build("unksm2", "REGISTER", to, "To: isbn:1234567890\n", from, "From: <http://a.invalid>;tag=f1\n", contact, "Contact: <name:Jo>\n"),
		build("bext01", "OPTIONS", hops, hops+"Require: unheard-of\nProxy-Require: unheard-of\n").owed(420),
		build("invut", "INVITE", kind, "Content-Type: application/unheard-of\n", sdp, "<audio/>\n").owed(415),
		build("regaut01", "REGISTER", hops, hops+"Authorization: UnheardOf opaque=1\n"),
		build("multi01", "INVITE", cseq, cseq+"CSeq: 2 INVITE\nTo: <sip:3000@b.invalid>\ni: multi01-again\n").refused(400),
		build("mcl01", "OPTIONS", length+"\n", "Content-Length: 5\nl: 3\n\nhello").refused(400).datagram(),
		build("bcast", "OPTIONS", requestLine, "SIP/2.0 200 OK\n", via, via+"Via: SIP/2.0/UDP 127.255.255.255;branch=z9hG4bK-b\n"),
		build("zeromf", "OPTIONS", hops, "Max-Forwards: 0\n"),
		build("cparam01", "REGISTER", contact, "Contact: sip:1000@127.0.0.1;ofheader\n"),
		build("cparam02", "REGISTER", contact, "Contact: <sip:1000@127.0.0.1;ofuri>\n"),
		build("regescrt", "REGISTER", contact, "Contact: <sip:1000@127.0.0.1?Route=%3Csip:c.invalid%3E>\n"),
		build("sdp01", "INVITE", hops, hops+"Accept: text/unheard-of\n").owed(406),
		build("inv2543", "INVITE", ";branch=z9hG4bK-{name}", "", ";tag=f1", "", hops, "", contact, "", length, "").datagram(),
	}
}

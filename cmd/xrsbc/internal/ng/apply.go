package ng

import (
	"slices"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// negotiate passes SDP through the session, under the command's flags. An error changes nothing.
func (b *branch) negotiate(cmd *command, sender mediarelay.Side, step func(mediarelay.Side, []byte) ([]byte, error)) (string, error) {
	peers := b.Peers
	from, to := &peers[sender], &peers[sender.Other()]
	if b.Signalled.IsZero() {
		from.begin()
		to.begin()
	}
	from.learn(cmd.sdp)
	cmd.options.apply(&from.Transport, &to.Transport)
	if cmd.verb == verbOffer {
		cmd.options.shapeOffer(from, to, cmd.sdp)
		b.setTransports(peers)
	} else {
		if cmd.options.has(acceptProfile) {
			to.Transport.Feedback = from.Transport.Feedback
		}
		once := peers // what the flags say of one answer is not kept for the next exchange
		cmd.options.shapeAnswer(&once[sender], &once[sender.Other()])
		b.setTransports(once)
	}
	if cmd.receivedFrom.IsValid() {
		b.session.SetSignalling(sender, cmd.receivedFrom)
	}
	sdp, err := step(sender, cmd.incoming())
	if err != nil {
		b.setTransports(b.Peers)
		return "", err
	}
	sdp = cmd.outgoing(sdp, to)
	cmd.skipUnmet(from, to)
	b.Peers = peers
	return string(sdp), nil
}

func (b *branch) setTransports(peers [2]peer) {
	for side, p := range peers {
		b.session.SetTransport(mediarelay.Side(side), p.Transport)
	}
}

// skipUnmet notes the options that a trunk or the answerer has brought to nothing.
func (c *command) skipUnmet(sender, receiver *peer) {
	if !c.options.Family.includes(receiver.Trunk.Address) {
		c.skip(addressFamily, "address-family")
	}
	for _, p := range [...]*sdpxr.Policy{&sender.Trunk.Policy, &receiver.Trunk.Policy} {
		if c.options.has(generateRTCP) && (p.Inject == sdpxr.InjectOff || p.Identity != sdpxr.IdentityPeer) {
			c.skip(makingReports, "generate-RTCP")
		}
	}
	if c.verb != verbAnswer || !mandatory(sender.Transport.SRTP) || c.options.has(acceptProfile) {
		return
	}
	body, err := sdpxr.Parse([]byte(c.sdp))
	if err == nil && slices.ContainsFunc(body.Media, func(m sdpxr.Media) bool { return m.RTP && m.Port != 0 && !m.OffersKeys }) {
		c.skip(encryption, "transport-protocol")
	}
}

package trunk

import (
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// ShapeRequest puts a request that is no part of a call yet, and is on its way from one
// trunk to a hop of another, into that one's form. Routing has seen to its number.
func ShapeRequest(req *sipmsg.Message, from, to *Trunk, h Hop) {
	shape.Headers(req, &from.Shape, &to.Shape)
	// A phone's registration names its own account, and a dialog's names are settled.
	if req.Method == sipmsg.Register || req.ToTag() != "" {
		return
	}
	shape.Parties(req, &from.Shape, &to.Shape)
	// A hop that is no target is a registered phone, whose Contact must stay as it is.
	if !h.Target.AddrPort.IsValid() || from.Account == nil && to.Shape.Domain == "" {
		return
	}
	uri, _ := sipmsg.ParseURI(req.URI)
	if from.Account != nil && uri.Scheme == "sip" {
		uri = h.Locate(uri) // it was our Contact, perhaps at a NAT's address that we do not know as ours
	}
	req.URI = to.Shape.InDomain(uri).String()
}

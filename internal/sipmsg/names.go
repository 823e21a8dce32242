package sipmsg

// The registered methods. Methods are case-sensitive.
const (
	Ack       = "ACK"
	Bye       = "BYE"
	Cancel    = "CANCEL"
	Info      = "INFO"
	Instant   = "MESSAGE"
	Invite    = "INVITE"
	Notify    = "NOTIFY"
	Options   = "OPTIONS"
	Prack     = "PRACK"
	Publish   = "PUBLISH"
	Refer     = "REFER"
	Register  = "REGISTER"
	Subscribe = "SUBSCRIBE"
	Update    = "UPDATE"
)

// KnownMethod reports whether method is a registered one.
func KnownMethod(method string) bool {
	switch method {
	case Ack, Bye, Cancel, Info, Instant, Invite, Notify, Options, Prack, Publish, Refer, Register, Subscribe, Update:
		return true
	}
	return false
}

var compactNames = map[byte]string{
	'a': "Accept-Contact",
	'b': "Referred-By",
	'c': "Content-Type",
	'd': "Request-Disposition",
	'e': "Content-Encoding",
	'f': "From",
	'i': "Call-ID",
	'j': "Reject-Contact",
	'k': "Supported",
	'l': "Content-Length",
	'm': "Contact",
	'n': "Identity-Info",
	'o': "Event",
	'r': "Refer-To",
	's': "Subject",
	't': "To",
	'u': "Allow-Events",
	'v': "Via",
	'x': "Session-Expires",
	'y': "Identity",
}

// FullName returns the header name that a compact one stands for, and any other
// name as it is.
func FullName(name string) string {
	const lowerCase = 0x20
	if len(name) == 1 {
		if full, ok := compactNames[name[0]|lowerCase]; ok {
			return full
		}
	}
	return name
}

var reasonPhrases = map[int]string{
	100: "Trying",
	180: "Ringing",
	181: "Call Is Being Forwarded",
	182: "Queued",
	183: "Session Progress",
	200: "OK",
	202: "Accepted",
	302: "Moved Temporarily",
	400: "Bad Request",
	401: "Unauthorized",
	403: "Forbidden",
	404: "Not Found",
	405: "Method Not Allowed",
	406: "Not Acceptable",
	407: "Proxy Authentication Required",
	408: "Request Timeout",
	413: "Request Entity Too Large",
	415: "Unsupported Media Type",
	416: "Unsupported URI Scheme",
	420: "Bad Extension",
	421: "Extension Required",
	422: "Session Interval Too Small",
	480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist",
	482: "Loop Detected",
	483: "Too Many Hops",
	484: "Address Incomplete",
	486: "Busy Here",
	487: "Request Terminated",
	488: "Not Acceptable Here",
	489: "Bad Event",
	491: "Request Pending",
	500: "Server Internal Error",
	501: "Not Implemented",
	502: "Bad Gateway",
	503: "Service Unavailable",
	504: "Server Time-out",
	505: "Version Not Supported",
	513: "Message Too Large",
	603: "Decline",
}

// ReasonPhrase returns the usual text for a status, or "" if it has none.
func ReasonPhrase(status int) string { return reasonPhrases[status] }

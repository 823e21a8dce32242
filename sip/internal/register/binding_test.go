package register

import (
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

func TestTimeGranted(t *testing.T) {
	const asked = 600
	account := trunk.NewAccount("provider", "sbc", asked*time.Second)
	at := func(host string) sipmsg.URI {
		return account.Contact(sipmsg.URI{Scheme: "sip", Host: host, Port: 5060})
	}
	b := &binding{trunk: &trunk.Trunk{Account: account}, names: names{contact: at("10.0.0.5")}}
	spell := strings.NewReplacer("OURS", "<"+b.contact.String()+">", "PUBLIC", "<"+at("203.0.113.5").String()+">")
	for _, tc := range []struct {
		contact, expires string
		want             int
	}{
		{"", "", asked},
		{"", "120", 120},
		{"OURS", "120", 120},
		{"OURS;expires=60", "120", 60},
		{"OURS;expires=4000", "", asked},
		{"OURS;expires=soon", "", asked},
		{"<sip:sbc@10.0.0.5:5060>;expires=60", "", 60},
		{"<sip:sbc@10.0.0.6:5060>;expires=5, *, OURS;expires=60", "", 60},
		{"PUBLIC;expires=5, PUBLIC;expires=90, PUBLIC;expires=7", "", 90},
		{"PUBLIC;expires=90, OURS;expires=60", "", 60},
	} {
		res := &sipmsg.Message{Status: 200}
		res.Add("Contact", spell.Replace(tc.contact))
		res.Add("Expires", tc.expires)
		if got := b.granted(res, account.Expires); got != time.Duration(tc.want)*time.Second {
			t.Errorf("Contact %q and Expires %q grant %v, want %d s", tc.contact, tc.expires, got, tc.want)
		}
	}
}

package trunk

import "testing"

func TestRouterKeepsOnlyTablesInUse(t *testing.T) {
	var r Router
	install := func(wantKept int) {
		t.Helper()
		r.Install(NewTable(1, 1))
		if kept := len(*r.tables.Load()); kept != wantKept {
			t.Errorf("%d tables are kept, want %d", kept, wantKept)
		}
	}
	install(1)
	first := r.Table()
	first.Calls.Add(1)
	install(2)
	install(3)
	install(3)
	first.Calls.Add(-1)
	install(2) // the last stays, for a call may be starting
}

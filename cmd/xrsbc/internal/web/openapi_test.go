package web

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
)

// strictAPI is the OpenAPI file, tightened so that an object must have exactly the properties listed.
var strictAPI = sync.OnceValues(func() (routers.Router, error) {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err != nil {
		return nil, err
	}
	for _, item := range doc.Paths.Map() {
		for _, operation := range item.Operations() {
			for _, response := range operation.Responses.Map() {
				for _, content := range response.Value.Content {
					tighten(content.Schema)
				}
			}
		}
	}
	return legacy.NewRouter(doc) // which validates it
})

func tighten(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	schema := ref.Value
	tighten(schema.Items)
	tighten(schema.AdditionalProperties.Schema)
	schema.Required = nil
	for name, property := range schema.Properties {
		schema.AdditionalProperties.Has = new(false)
		if !strings.Contains(property.Value.Description, "Absent if") && name != "tag" {
			schema.Required = append(schema.Required, name)
		}
		tighten(property)
	}
}

// conform checks an answer against the description of its route.
func conform(t *testing.T, request *http.Request, a answer) {
	t.Helper()
	router, err := strictAPI()
	check(t, err)
	route, pathParams, err := router.FindRoute(request)
	if err != nil {
		return // one of the page's files
	}
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, PathParams: pathParams, Route: route},
		Status:                 a.status,
		Header:                 a.header,
		Options:                &openapi3filter.Options{IncludeResponseStatus: true},
	}
	if err := openapi3filter.ValidateResponse(t.Context(), input.SetBodyBytes([]byte(a.body))); err != nil {
		t.Errorf("%s %s breaks openapi.yaml: %.400v", request.Method, request.URL, err)
	}
}

func TestOpenAPIFileDescribesEveryRouteAndNoOther(t *testing.T) {
	r := newRig(t, setup{access: Access{Token: token}})
	doc, err := openapi3.NewLoader().LoadFromData([]byte(r.send("GET /api/v1/openapi.yaml").body))
	check(t, err)

	var described []string
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			line := method + " " + path
			described = append(described, line)
			open := operation.Security != nil && len(*operation.Security) == 0
			equal(t, line+" needs the token", r.send(line).status == http.StatusUnauthorized, !open)
			checkParameters(r, line, operation)
		}
	}
	slices.Sort(described)
	equal(t, "routes", described, slices.Sorted(maps.Keys(r.routes())))
}

// checkParameters compares the described parameters with those that the route says it takes, and tries each listed value.
func checkParameters(r *rig, line string, operation *openapi3.Operation) {
	const bearer = "Authorization: Bearer " + token
	var described []string
	for _, ref := range operation.Parameters {
		if ref.Value.In != openapi3.ParameterInQuery {
			continue
		}
		name := ref.Value.Name
		described = append(described, name)
		for _, value := range ref.Value.Schema.Value.Enum {
			if a := r.send(line+"?"+name+"="+value.(string), bearer); strings.Contains(a.body, "one of") {
				r.t.Errorf("%s refuses %s=%s", line, name, value)
			}
		}
	}
	_, taken, _ := strings.Cut(r.send(line+"?unheard_of=1", bearer).body, "this route takes ")
	equal(r.t, "the parameters of "+line, strings.TrimSuffix(taken, "\"}\n"), strings.Join(described, ", "))
}

<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="schloegl" id="schloegl" substanceUnits="item" timeUnits="second" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Schloegl&apos;s bistable network, with stable counts near 85 and 565. It starts on the ridge between them, so chance decides its fate.</p>
    </notes>
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" compartment="default_compartment" initialAmount="250" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.03" constant="true"/>
      <parameter id="k2" value="0.0001" constant="true"/>
      <parameter id="k3" value="200" constant="true"/>
      <parameter id="k4" value="3.5" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="autocatalysis" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="3" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k1 </ci>
                <ci> X </ci>
                <apply>
                  <minus/>
                  <ci> X </ci>
                  <cn type="integer"> 1 </cn>
                </apply>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reverse" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="3" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k2 </ci>
                <ci> X </ci>
                <apply>
                  <minus/>
                  <ci> X </ci>
                  <cn type="integer"> 1 </cn>
                </apply>
                <apply>
                  <minus/>
                  <ci> X </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
              </apply>
              <cn type="integer"> 6 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inflow" reversible="false">
        <listOfProducts>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> k3 </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="outflow" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k4 </ci>
              <ci> X </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
